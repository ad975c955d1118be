// Package benchmarks measures the real binary beside nginx and Traffic Server,
// on Linux. It has no tests. docs/performance.md gives the command and the figures.
package benchmarks
