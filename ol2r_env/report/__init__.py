"""Tables, figures and the page. They are drawn from `Results`, which is their only door."""
