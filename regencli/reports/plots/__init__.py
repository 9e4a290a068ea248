"""The charts of the HTML report, and the main figure that is made of them."""
