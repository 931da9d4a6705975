"""`--method mpcc`: complementarity constraints instead of binaries, solved by CasADi's IPOPT."""
