"""The policy that quotes from an order book, and the ladder of prices that it chooses from."""
