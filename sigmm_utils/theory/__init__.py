"""The paper's theory, run: the algebra, continuous quoting and Algorithm 1 to the letter."""
