// Package install holds the tests of setup, doctor and monitoring. Setup runs in
// a home and a root of its own, where stand-ins take the place of system tools.
package install
