package relay

import (
	"net/http"
	"sync"
)

// LimitConcurrency refuses a request at once when total are in progress, or perDevice from
// its device. That bounds memory, and keeps one device from taking a gateway.
func LimitConcurrency(handler http.Handler, total, perDevice int) http.Handler {
	var mu sync.Mutex
	all, byDevice := 0, map[string]int{}
	change := func(device string, by int) bool {
		mu.Lock()
		defer mu.Unlock()
		if all+by > total || byDevice[device]+by > perDevice && device != ThisMachine {
			return false
		}
		all += by
		byDevice[device] += by
		if byDevice[device] == 0 {
			delete(byDevice, device)
		}
		return true
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		device := Device(r)
		if !change(device, 1) {
			w.Header().Set("Retry-After", "1")
			http.Error(w, "Potluck has too many requests in progress. Try again.", http.StatusServiceUnavailable)
			return
		}
		defer change(device, -1)
		handler.ServeHTTP(w, r)
	})
}
