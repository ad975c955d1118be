package schedule

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"
)

func at(t *testing.T, text string) time.Time {
	t.Helper()
	parsed, err := time.Parse("2006-01-02 15:04", text)
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}

func TestWindowOpensAndClosesByItsOwnClock(t *testing.T) {
	// The times are in UTC.
	for _, c := range []struct{ window, zone, now, opens, closes string }{
		{"01:00-05:00", "UTC", "2027-01-10 12:00", "2027-01-11 01:00", "2027-01-11 05:00"},
		{"01:00-05:00", "UTC", "2027-01-10 01:00", "2027-01-10 01:00", "2027-01-10 05:00"},
		{"01:00-05:00", "UTC", "2027-01-10 05:00", "2027-01-11 01:00", "2027-01-11 05:00"},
		{"22.30 – 6", "UTC", "2027-01-10 02:00", "2027-01-10 02:00", "2027-01-10 06:00"},
		{"22:30-06:00", "UTC", "2027-01-31 23:00", "2027-01-31 23:00", "2027-02-01 06:00"},
		{"20 to 24", "UTC+05:30", "2027-01-10 12:00", "2027-01-10 14:30", "2027-01-10 18:30"},
		{"01:00-05:00", "Europe/Berlin", "2027-03-27 12:00", "2027-03-28 00:00", "2027-03-28 03:00"},
		{"01:00-05:00", "Europe/Berlin", "2027-10-30 12:00", "2027-10-30 23:00", "2027-10-31 04:00"},
		{"02:00-03:00", "Europe/Berlin", "2027-03-27 12:00", "2027-03-29 00:00", "2027-03-29 01:00"},
	} {
		window, err := ParseWindow(c.window, c.zone)
		if opens, closes := window.Next(at(t, c.now)); err != nil || !opens.Equal(at(t, c.opens)) || !closes.Equal(at(t, c.closes)) {
			t.Errorf("%+v: got %v to %v, %v", c, opens.UTC(), closes.UTC(), err)
		}
	}
	for _, text := range []string{"", "night", "1am-5am", "01:00-01:00", "01:00-25:00", "01:60-05:00"} {
		if _, err := ParseWindow(text, "UTC"); !strings.Contains(fmt.Sprint(err), "such as 01:00-05:00") {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func TestLinesAreReadAsPeopleWriteThem(t *testing.T) {
	urls, err := ParseLines([]string{
		"\ufeff# Week 1", "", " https://a.test/1.mp4\r", `"https://a.test/,2,.m3u8?t=1";;`, "https://a.test/3.mp4#t=10\t# from the tenth second",
		"https://a.test/1.mp4",
	})
	if want := []string{"https://a.test/1.mp4", "https://a.test/,2,.m3u8?t=1", "https://a.test/3.mp4"}; err != nil || !slices.Equal(urls, want) {
		t.Errorf("got %q, %v", urls, err)
	}
	for line, want := range map[string]string{
		"a.test/1.mp4?SECRET": "line 2 is not a whole URL", "https://a.test/week 1.mp4?SECRET": "%20", "https://me:SECRET@a.test/": "password",
		"ftp://a.test/SECRET": "https://host/path", "https://a.test/" + strings.Repeat("SECRET", MaxURLBytes): "longer than",
	} {
		if _, err := ParseLines([]string{"", line}); !strings.Contains(fmt.Sprint(err), want) || strings.Contains(fmt.Sprint(err), "SECRET") {
			t.Errorf("%.40s: got %v", line, err)
		}
	}
}

func listOf(id string, urls int) List {
	return List{Terms{ID: id, Rate: 1 << 20, Window: Window{Zone: "UTC"}}, slices.Repeat([]string{"https://a.test/1.mp4"}, urls)}
}

func TestLimitsAreNamed(t *testing.T) {
	now := at(t, "2027-01-10 12:00")
	slow, late, blurred := listOf("a", 1), listOf("a", 1), listOf("a", 1)
	slow.Rate = 50
	late.Window.From, late.Window.To, late.Until = 60, 300, now.Add(12*time.Hour)
	blurred.Quality = "hd"
	for want, err := range map[string]error{
		"with a unit":    slow.Check(nil, now),
		"a later one":    late.Check(nil, now),
		"such as 720p":   blurred.Check(nil, now),
		"has no URL":     listOf("a", 0).Check(nil, now),
		"split it":       listOf("a", MaxURLs+1).Check(nil, now),
		"keeps 64 lists": listOf("a", 1).Check(slices.Repeat([]List{listOf("b", 1)}, maxLists), now),
		"and 2000 URLs":  listOf("a", 1).Check([]List{listOf("b", maxAllURLs)}, now),
	} {
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q in it", err, want)
		}
	}
}

func TestOverviewSaysWhyAGatewayFetchesNothing(t *testing.T) {
	start := at(t, "2027-01-10 12:00")
	s, now := NewScheduler(start), start.Add(time.Minute)
	s.Answer(start, "gone", Poll{}, nil, nil)
	s.Answer(now, "paused", Poll{Paused: true}, nil, nil)
	for want, enrolled := range map[string][]Enrolled{
		"--role gateway": nil, "upgrade it": {{ID: "old", Online: true}}, "potluck revoke gone": {{ID: "gone"}}, "potluck resume": {{ID: "paused"}},
	} {
		if notices := s.Overview(now, nil, enrolled).Notices; len(notices) != 1 || !strings.Contains(notices[0], want) {
			t.Errorf("got %q, want %q in it", notices, want)
		}
	}
}
