package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/potluck-cache/potluck/internal/member/schedule"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestPreloadListIsAddedShownAndCancelled(t *testing.T) {
	t.Parallel()
	data, file := "--data="+New(t).Master.Dir, filepath.Join(t.TempDir(), "week 1.txt")
	text, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("# Algebra\r\n\"https://a.test/1.mp4?sig=SECRET\"\r\n")
	Check(t, err)
	Check(t, os.WriteFile(file, []byte(text), 0o600))
	add := func(wantCode int, args ...string) string {
		printed := potluck(t, wantCode, append([]string{"preload", "add", data, "--window=23:00-05:00", "--rate=50Mbit"}, args...)...)
		Equal(t, "a token is printed", strings.Contains(printed, "SECRET"), false)
		return printed
	}

	says(t, add(2, "a.test/1.mp4?sig=SECRET"), "neither a file nor a whole URL")
	says(t, add(2, file, "--zone=Mars/Olympus"), "such as Europe/Berlin")
	says(t, add(2, file, "--until=31.1.2099"), "as in 2027-01-31")
	says(t, add(2, file, "--until=2020-01-31"), "give a later one")
	says(t, add(0, file, "https://a.test/,2,.m3u8", "--zone=UTC+05:30", "--until=2099-01-31"), "The campus has no gateway", ": waiting",
		"23:00-05:00 UTC+05:30; 50.0 Mbit/s", "pinned until 23:59 on Sat 31 Jan 2099", "1. https://a.test/1.mp4?…", "2. https://a.test/,2,.m3u8")

	id := decoded[schedule.Overview](t, potluck(t, 0, "preload", data, "--json")).Lists[0].ID
	potluck(t, 0, "preload", "cancel", id, data)
	says(t, potluck(t, 1, "preload", "cancel", id, data), "there is no preload list")
}
