"""The paper, and nothing else: Zhong, Goddard and Sutton, "Latent Bayesian melding for integrating
individual and population models", NIPS 2015, arXiv:1510.09130.

In reading order, with the paper's sections:

    noise         5      the meter reads the appliances, an unknown load and Gaussian noise
    unknown_load  5      the unknown load is mostly flat
    chain         5.1    each appliance is a Markov chain
    statistics    5.2    a day's energy, duration and cycles: tau = f(S)
    population    5.2    a survey's density of tau, given a latent count of cycles
    induced       6      the density of tau that a chain implies
    melding       2, 3   the melded prior, equations 2 to 4
    program       6      the relaxed, convex program, for fixed variances
    variances     6      the variances' Gamma priors, and their updates
    alternation   6      the program and the variances in turn
    day           6      all of the above for one day: `solve_day`

A day has T steps and I appliances. An appliance has K states, and its survey lists C cycle counts.
Costs are negative log densities, less constants. docs/method.md lists where we depart from the paper.
"""
