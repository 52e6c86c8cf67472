"""What is built on the methods: intervals, bands, tests and findings."""
