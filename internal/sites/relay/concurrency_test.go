package relay

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
)

func TestOneDeviceCannotTakeEveryRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		finish := make(chan struct{})
		handler := LimitConcurrency(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { <-finish }), 3, 2)
		refused := func(device string) bool {
			w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
			r.RemoteAddr = device + ":1"
			code := make(chan int, 1)
			go func() {
				handler.ServeHTTP(w, r)
				code <- w.Code
			}()
			synctest.Wait()
			return len(code) > 0 && <-code == http.StatusServiceUnavailable
		}
		for i, want := range []bool{false, false, true, false, true} {
			if got := refused([]string{"192.0.2.1", "192.0.2.2"}[i/3]); got != want {
				t.Errorf("request %d: refused %v", i+1, got)
			}
		}
		close(finish)
		if synctest.Wait(); refused("192.0.2.1") {
			t.Error("finished requests still count")
		}
	})
}
