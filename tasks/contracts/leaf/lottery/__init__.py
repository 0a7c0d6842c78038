"""The compiled solver for a leaf with lotteries: linear programs whose columns are generated.

`master` mixes deals, so that the rows hold. `deals` finds the best deal of one option at the
master's prices, by mixing `atoms` so that its side rows hold.
"""
