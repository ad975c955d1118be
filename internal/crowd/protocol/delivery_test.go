package protocol

import (
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestStandInNeverJoinsBytesThatAViewerHas(t *testing.T) {
	meta := SignedMeta{FileInfo: FileInfo{Size: 960, ETag: `"high"`}, StandIn: &FileInfo{Size: 410}, FullSize: 960}
	for header, want := range map[[2]string]bool{
		{"Accept", "*/*"}: true, {"Range", "bytes=0-"}: true, {"If-None-Match", `"old"`}: true,
		{"Range", "bytes=100-"}: false, {"Range", "bytes=0-99"}: false, {"If-None-Match", `"high"`}: false,
	} {
		r := httptest.NewRequest(http.MethodGet, "/", nil)
		r.Header.Set(header[0], header[1])
		d := meta.DeliveryFor(r, true)
		if d.IsStandIn != want || float64(d.Size)*d.DemandFactor < 959.9 || meta.DeliveryFor(r, false).IsStandIn {
			t.Errorf("with %v: %+v", header, d)
		}
	}
}
