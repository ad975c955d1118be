// Package chaos tests a campus of real processes under faults: kills,
// partitions, stalls, rot, liars, full disks and a long run. It needs Linux.
package chaos
