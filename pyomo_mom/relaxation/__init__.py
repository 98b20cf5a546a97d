"""From cliques and orders to a layout and its SDP, with the cost, the solve and the moments."""
