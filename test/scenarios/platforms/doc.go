// Package platforms measures what a second viewer costs the origin, on mocks of video platforms and on real servers.
package platforms
