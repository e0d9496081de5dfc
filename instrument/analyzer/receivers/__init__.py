"""From detector and receiver readings to raw waves."""
