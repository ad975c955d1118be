// Package clocktest makes the times that a computer's sleep leaves behind, which virtual time cannot.
package clocktest

import (
	"reflect"
	"time"
)

// BeforeSleep returns what time.Now gave just before a sleep of d that has just ended:
// d ago by the wall clock, and now by the monotonic one. It does not work in virtual time.
func BeforeSleep(d time.Duration) time.Time {
	t := time.Now().Add(-d)
	// Package time has no way to move one reading without the other.
	monotonic := (*int64)(reflect.ValueOf(&t).Elem().FieldByName("ext").Addr().UnsafePointer())
	*monotonic += int64(d)
	return t
}
