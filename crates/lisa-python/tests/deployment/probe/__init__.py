"""The app that test_flower_runtime.py deploys."""
