"""Value iteration on any approximator that is linear in its labels once its shape is learnt."""
