// Package layout tests the shape of the source: which way imports point, and how large a package may grow.
package layout
