"""Rules S1 to S6, judged alike on both back ends from what the kernels hold and count."""
