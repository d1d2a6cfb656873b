"""What the default run does about a diagnosis. `driver.REMEDIES` gives the order."""
