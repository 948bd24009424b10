"""Looking back at recorded series: their changes, and what moved in a window. ``streamcpd.results`` shows them."""
