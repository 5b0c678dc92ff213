"""The method behind `sim.steady_state`. All of it works on replications × batch means."""
