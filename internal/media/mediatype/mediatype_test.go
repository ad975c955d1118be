package mediatype

import "testing"

func TestNameAndTypeAgreeOnEveryKind(t *testing.T) {
	for _, row := range table {
		if KindOf("/a/B"+row.extension) != row.kind || KindOfType(row.mediaType) != row.kind || KindOf(ExtensionFor(row.mediaType)) != row.kind {
			t.Errorf("%+v", row)
		}
	}
}

func TestCaseAndParametersAreIgnored(t *testing.T) {
	for contentType, want := range map[string]string{`Audio/WebM; codecs="opus"`: ".webm", " video/mp4 ": ".mp4", "audio/mp4": ".m4a", "text/html": ""} {
		if got := ExtensionFor(contentType); got != want {
			t.Errorf("%q: got %q, want %q", contentType, got, want)
		}
	}
	if mediaType, kind := ByName("/Lecture.M4S"); mediaType != "video/iso.segment" || kind != Media {
		t.Errorf("got %q, %v", mediaType, kind)
	}
	if KindOf("/a.mp4/page") != Other || KindOfType("audio/x-mpegURL") != Manifest {
		t.Error("a folder's name or a playlist's type was taken for media")
	}
}
