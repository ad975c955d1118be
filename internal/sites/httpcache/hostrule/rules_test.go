package hostrule

import (
	"net/url"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/configs"
)

func TestRulesSayWhichURLsAreOneFile(t *testing.T) {
	all, err := Compile(configs.HostRules{
		{Host: "a.test", Mirrors: []string{"*.cdn.test"}, TokenQuery: []string{"token", "X-Amz-*"}, TokenPath: []string{"/v/{token}/", "/é/*/{token}"}},
		{Host: "*.b.test", TokenQuery: []string{"*"}},
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{"https://a.test/1.ts?token=A&q=1", "https://A.test:443/1.ts?q=1&token=B", true},
		{"https://a.test/1.ts?x-amz-date=1&X-Amz-Signature=2", "https://a.test/1.ts", true},
		{"https://a.test/1.ts?tokens=A", "https://a.test/1.ts?tokens=B", false},
		{"https://a.test/v/A/1.ts", "https://x.cdn.test:8443/v/B/1.ts", true},
		{"https://a.test/v/A/1.ts", "https://a.test/v/A/2.ts", false},
		{"https://a.test/w/A/1.ts", "https://a.test/w/B/1.ts", false},
		{"https://a.test/%C3%A9/7/A/1.ts", "https://a.test/%C3%A9/7/B/1.ts", true},
		{"https://a.test/%C3%A9/7/A/1.ts", "https://a.test/%C3%A9/8/A/1.ts", false},
		{"https://a.test/1.ts", "http://a.test/1.ts", false},
		{"https://x.b.test/1.ts?any=1", "https://x.b.test/1.ts?other", true},
		{"https://x.b.test/1.ts", "https://y.b.test/1.ts", false},
		{"https://c.test/1.ts?token=A", "https://c.test/1.ts?token=B", false},
		{"https://c.test/a%2Fb", "https://c.test/a/b", false},
		{"https://c.test/live.m3u8?_HLS_msn=4&_HLS_part=1", "https://c.test/live.m3u8", true},
	} {
		if a, b := all.ResourceOf(c.a), all.ResourceOf(c.b); (a == b) != c.same {
			t.Errorf("%s is %s and %s is %s, want same = %v", c.a, a, c.b, b, c.same)
		}
	}
}

func FuzzResource(f *testing.F) {
	all, _ := Compile(configs.HostRules{{Host: "a.test", TokenQuery: []string{"token"}, TokenPath: []string{"/v/{token}"}}})
	f.Add("1.ts?q=%zz;&", uint64(1))
	f.Fuzz(func(t *testing.T, rest string, token uint64) {
		one, errOne := url.Parse("https://a.test/v/A/" + rest)
		other, errOther := url.Parse("https://a.test/v/" + strconv.FormatUint(token, 36) + "/" + rest)
		if errOne == nil && errOther == nil && all.Resource(one) != all.Resource(other) {
			t.Errorf("%s and %s differ", all.Resource(one), all.Resource(other))
		}
	})
}

func TestSuspensionEndsAfterADayOrWhenTheRuleIsMended(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var set Set
		wide := configs.HostRules{{Host: "a.test", TokenQuery: []string{"*"}}}
		want := func(when string, suspended int) {
			if got := len(set.SuspendedHosts()); got != suspended || set.Current().For("a.test").Merges() != (suspended == 0) {
				t.Errorf("%s: %d rules are suspended", when, got)
			}
		}
		set.Replace(wide)
		set.Suspend(set.Current().For("a.test"))
		set.Replace(wide)
		want("after the same rules are set again", 1)
		time.Sleep(suspendFor + time.Second)
		want("after a day", 0)
		set.Suspend(set.Current().For("a.test"))
		set.Replace(configs.HostRules{{Host: "a.test", TokenQuery: []string{"sig"}}})
		want("once it is mended", 0)
	})
}
