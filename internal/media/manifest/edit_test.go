package manifest

import (
	"bytes"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/internal/base/textfile"
)

const toEdit = `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,NAME="URI=x",URI="a.m3u8",DEFAULT=YES
#EXT-X-DATERANGE:ID="ad",X-ODD=0x1F
#EXT-X-STREAM-INF:BANDWIDTH=9
# a comment
high.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=4
low.m3u8`

func TestEditHLSChangesOnlyWhatItIsAskedTo(t *testing.T) {
	got := EditHLS([]byte("\ufeff"+strings.ReplaceAll(toEdit, "\n", "\r\n")), func(ref *Reference) {
		ref.URI, ref.Add, ref.Drop = "/v/"+ref.URI, `ID="1"`, ref.Bandwidth() == 9
	})
	const want = `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,NAME="URI=x",URI="/v/a.m3u8",DEFAULT=YES,ID="1"
#EXT-X-DATERANGE:ID="ad",X-ODD=0x1F
# a comment
#EXT-X-STREAM-INF:BANDWIDTH=4,ID="1"
/v/low.m3u8`
	if string(got) != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func FuzzEdit(f *testing.F) {
	f.Add([]byte(toEdit))
	f.Add([]byte(`<MPD><AdaptationSet><Representation bandwidth="2"/><Representation bandwidth="1"></Representation></AdaptationSet></MPD>`))
	f.Fuzz(func(t *testing.T, body []byte) {
		clean := textfile.Lenient(body)
		if got := EditHLS(body, func(*Reference) {}); !bytes.Equal(got, clean) {
			t.Fatalf("no edit turned %q into %q", clean, got)
		}
		if got, err := LowestDASH(body); err == nil && len(got) > len(clean) {
			t.Fatalf("%q grew into %q", clean, got)
		}
	})
}
