"""The paper's learners. With default parameters each is as printed; every repair is a named parameter."""
