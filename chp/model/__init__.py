"""The market as linopy algebra: the unit commitment (2.2) and (A.1), and the master (A.9).

Equation numbers are those of N. Stevens, Models and Algorithms for Pricing Electricity in Unit
Commitment (UCLouvain, 2016). `market.py` is the way in.
"""
