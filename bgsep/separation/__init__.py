"""Background models, and the `Separator` that fronts them. Nothing here touches a file."""
