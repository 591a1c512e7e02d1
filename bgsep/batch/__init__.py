"""Many runs at once, on this machine or on a cluster, resumed where they stopped."""
