"""Result files, exchange orders and the HTML report."""
