"""What lies between the assets and the market: grid connections and lines."""
