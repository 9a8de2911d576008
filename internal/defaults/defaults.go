// Package defaults holds the numbers that a setting left at 0 stands for. The sampler applies
// them, and the command line shows them and compares its flags with them.
package defaults

const (
	// BestOf is the number of draws that compete for a point. The cost is proportional to it.
	BestOf = 64
	// Sweeps is how often a joint batch is redrawn: four times the number from which
	// BenchmarkSweeps can no longer tell a batch from the limit.
	Sweeps = 8
	// Variance is the signal variance.
	Variance = 1
)
