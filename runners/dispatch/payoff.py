"""What a simple plant earns in one period at a given battery power, with its farms curtailed at best."""

import numpy as np

from windbid.arrays import Floats
from windbid.models.day.simple_plant import Conditions, SimplePlant
from windbid.models.day.stores import wear_per_hour

Periods = int | slice


class Payoff:
    """It is linear in the battery's power between `corners_mw`.

    Arrays are periods × days × powers to try. Given one period's number, a method drops the first axis.
    """

    def __init__(self, plant: SimplePlant, conditions: Conditions, miss_price: float) -> None:
        self._plant, self._miss_price = plant, miss_price
        self._now = now = conditions.changed(lambda values: values[..., None])
        position, reach = now.position_mw, 4 * plant.problem.size_mw
        self._least, self._most = (
            np.clip(limit[:, None, None], -reach, reach) if plant.has_imbalance else position
            for limit in (plant.least_mw, plant.most_mw)
        )
        # The net injections at which its value changes slope.
        bends = [self._most, self._least, position]
        if now.export_fee.any() or now.import_fee.any():
            bends.append(np.zeros(1))
        self._has_limit = bool(np.isfinite(now.surplus_limit_mw).any())
        if self._has_limit:
            bends += [position + now.surplus_limit_mw, position - now.shortfall_limit_mw]
        net_mw = np.concatenate(np.broadcast_arrays(*bends), axis=-1).clip(self._least, self._most)
        net_mw = np.sort(net_mw, axis=-1)[..., ::-1]

        # Farms run in the order of their support, each until one more MWh would lose.
        can_curtail = plant.can_curtail[:, None, None, None]
        self._order = np.argsort(np.where(can_curtail, -now.support, -np.inf), axis=0, kind="stable")
        worth = self._net_value(slice(None), net_mw) + now.support * net_mw
        is_best = worth >= worth.max(axis=-1, keepdims=True) - 1e-9 * miss_price
        up_to = np.take_along_axis(np.broadcast_to(net_mw, worth.shape), is_best.argmax(-1)[..., None], -1)
        self._up_to_mw, self._available, self._support = (
            np.take_along_axis(values, self._order, axis=0)
            for values in (np.where(can_curtail, up_to, np.inf), now.available_mw, now.support)
        )

        store, forced = plant.store, (now.available_mw * ~can_curtail).sum(axis=0)
        own = -store.charge_mw[:, None, None], store.discharge_mw[:, None, None]
        self.least_mw = np.clip(self._least - now.available_mw.sum(axis=0), *own)
        self.most_mw = np.clip(self._most - forced, *own)
        """The battery powers that the connection and its own limits allow."""
        running = [np.zeros(1), *np.cumsum(self._available, axis=0)]
        ends = np.concatenate([self.least_mw, self.most_mw, np.zeros_like(self.most_mw)], axis=-1)
        corners = np.concatenate([ends, *(net_mw - mw for mw in running)], axis=-1)
        self.corners_mw: Floats = np.sort(corners.clip(self.least_mw, self.most_mw), axis=-1)

    def _net_value(self, t: Periods, net_mw: Floats) -> Floats:
        now = self._now
        imbalance = net_mw - now.position_mw[t]
        value = np.minimum(imbalance * now.surplus_price[t], imbalance * now.shortfall_price[t])
        value -= np.maximum(net_mw * now.export_fee[t], -net_mw * now.import_fee[t])
        if self._has_limit:
            beyond = np.maximum(imbalance - now.surplus_limit_mw[t], -imbalance - now.shortfall_limit_mw[t])
            value -= self._miss_price * np.maximum(beyond, 0.0)
        return value

    def _outputs(self, t: Periods, power_mw: Floats) -> tuple[list[Floats], Floats]:
        outputs, net_mw = [], power_mw
        for up_to, available in zip(self._up_to_mw[:, t], self._available[:, t], strict=True):
            outputs.append(np.minimum(np.maximum(up_to - net_mw, 0.0), available))
            net_mw = net_mw + outputs[-1]
        return outputs, net_mw

    def earned(self, t: Periods, power_mw: Floats) -> Floats:
        """In the period, besides the cash of its trades."""
        outputs, net_mw = self._outputs(t, power_mw)
        per_hour = self._net_value(t, net_mw) - wear_per_hour(self._plant.store, power_mw)
        for output, support in zip(outputs, self._support[:, t], strict=True):
            per_hour += output * support
        return per_hour * self._plant.hours

    def outputs_mw(self, t: Periods, power_mw: Floats) -> tuple[Floats, Floats]:
        """For one power a day: each farm's output, and how far the connection's limits are broken."""
        outputs, net_mw = self._outputs(t, power_mw[..., None])
        by_farm = np.empty((len(outputs), *net_mw.shape))
        np.put_along_axis(by_farm, self._order[:, t], np.reshape(outputs, by_farm.shape), axis=0)
        beyond = np.maximum(net_mw - self._most[t], self._least[t] - net_mw)
        return by_farm[..., 0], beyond[..., 0]
