// Package scenarios tests Potluck from the outside, on real nodes, sockets and processes.
package scenarios
