package configs

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func loadText(t testing.TB, text string) (Client, error) {
	path, config := filepath.Join(t.TempDir(), "potluck.toml"), Default[Client]()
	return config, errors.Join(os.WriteFile(path, []byte(text), 0o600), Load(path, &config))
}

func TestFileReadsAlikeHoweverItWasSaved(t *testing.T) {
	text, err := os.ReadFile("client.toml")
	clean := string(text)
	want, loadErr := loadText(t, clean)
	if err = errors.Join(err, loadErr, want.Check()); err != nil || want.MaxSize != 20e9 || want.MaxUpload != 25e6 || len(want.CacheHost) != 2 {
		t.Fatalf("got %+v, %v", want, err)
	}
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(crlf)
		return encoded
	}
	for name, saved := range map[string]string{
		"BOM": "\ufeff" + clean, "CRLF": crlf, "CR": strings.ReplaceAll(clean, "\n", "\r"),
		"UTF-16LE": utf16(unicode.LittleEndian, unicode.UseBOM), "UTF-16BE": utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 unmarked": utf16(unicode.LittleEndian, unicode.IgnoreBOM), "other spelling": strings.ReplaceAll(clean, "max-", "MAX_"),
	} {
		if got, err := loadText(t, saved); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestMistakesNameTheirLineAndFix(t *testing.T) {
	for text, want := range map[string]string{
		"\nmax-sise = \"1GB\"":                 `line 2: there is no key "max-sise"; the nearest is "max-size"`,
		"max-size = \"lots\"":                  "write it like 20GB",
		"max-size = 20":                        "give a unit",
		"max-size = “20GB”":                    "straight quotes",
		"# caf\xe9":                            "line 1: this is not UTF-8",
		`listen = "8417"`:                      "write HOST:PORT",
		`cache-host = ["https://a/"]`:          "no scheme, port or path",
		`upstream-proxy = "ftp://u:hunter2@p"`: "write it as http://USER",
	} {
		config, err := loadText(t, text)
		if err == nil {
			err = config.Check()
		}
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func TestUnitsAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]Size{"20GB": 20e9, "512 MiB": 512 << 20, "1.5gb": 1.5e9, "2T": 2e12, "1000": 1000, "-1GB": -1, "1,5GB": -1, "5Mbit": -1} {
		if got := Size(-1); (got.UnmarshalText([]byte(text)) == nil) != (want >= 0) || got != want {
			t.Errorf("the size %q gave %d", text, got)
		}
	}
	for text, want := range map[string]Rate{"200Mbit": 25e6, "200 Mbit/s": 25e6, "8mbps": 1e6, "5MB/s": 5e6, "1MiB/s": 1 << 20, "0": 0, "200M": -1, "5mb": -1} {
		if got := Rate(-1); (got.UnmarshalText([]byte(text)) == nil) != (want >= 0) || got != want {
			t.Errorf("the rate %q gave %d", text, got)
		}
	}
	for text, want := range map[string]time.Duration{"200ms": 200 * time.Millisecond, "30d": 720 * time.Hour, "1h 30M": 90 * time.Minute, "5": -1, "-1s": -1} {
		if got := Duration(-1); (got.UnmarshalText([]byte(text)) == nil) != (want >= 0) || got != Duration(want) {
			t.Errorf("the time %q gave %d", text, got)
		}
	}
}

func FuzzConfig(f *testing.F) {
	f.Add("max-size = \"1.5 GiB\"\nallow = [\"10.0.0.0/8\"]\npeer-patience = \"1d\"\n[[rule]]\nhost = \"a.example\"")
	f.Fuzz(func(t *testing.T, text string) {
		if config, err := loadText(t, text); err == nil && config.Check() == nil && (config.MaxSize <= 0 || config.PeerPatience <= 0) {
			t.Errorf("accepted %+v", config)
		}
	})
}
