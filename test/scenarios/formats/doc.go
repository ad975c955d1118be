// Package formats keeps a data folder of each role for each stored format, and
// tests that this build opens them whole. An archive is never made again: a new
// format gets a new one. Their keys belong to a campus that exists only here.
package formats
