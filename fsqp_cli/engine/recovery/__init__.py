"""What the driver does about a diagnosis. `driver.RECOVERIES` gives the order."""
