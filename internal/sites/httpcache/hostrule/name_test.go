package hostrule

import (
	"fmt"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/configs"
)

func nameOfURL(t testing.TB, all Rules, address string) Name {
	t.Helper()
	target, err := url.Parse(address)
	if err != nil {
		t.Fatal(err)
	}
	return all.Name(target)
}

func TestStandardSignaturesAreTokensWithNoRule(t *testing.T) {
	const file = "https://a.test/1.mp4"
	for query, kept := range map[string]string{
		"X-Amz-Algorithm=a&X-Amz-Credential=c&X-Amz-Date=d&X-Amz-Expires=9&X-Amz-SignedHeaders=host&X-Amz-Signature=s": "",

		"versionId=3&X-Amz-Credential=c&partNumber=2&X-Amz-Security-Token=t&X-Amz-Signature=s": "?versionId=3&partNumber=2",
		"AWSAccessKeyId=k&Expires=1&Signature=s&x-amz-security-token=t":                        "",
		"Expires=1&Signature=s&Key-Pair-Id=k":                                                  "",
		"policy=hd&Policy=p&Signature=s&Key-Pair-Id=k":                                         "?policy=hd",
		"x-goog-signature=s&x-goog-credential=c&x-goog-date=d&generation=7":                    "?generation=7",
		"GoogleAccessId=g&Expires=1&Signature=s":                                               "",
		"URLPrefix=u&Expires=1&KeyName=k&Signature=s":                                          "",
		"snapshot=5&sv=2022&sr=b&sp=r&st=1&se=2&spr=https&sig=s":                               "?snapshot=5",
		"sv=2022&si=readers&sr=c&sig=s":                                                        "",
		"hdnts=exp=1~acl=/*~hmac=f":                                                            "",
		"q=1&hdntl=exp=1~hmac=f":                                                               "?q=1",
		"__token__=exp=1~hmac=f&Expires=1":                                                     "?Expires=1",
	} {
		got := nameOfURL(t, nil, file+"?"+query)
		if got.Resource != file+kept || !got.Merged || got.Tokens == "" || got.Former != file+"?"+query || got.URL != got.Former {
			t.Errorf("%s: %+v", query, got)
		}
	}
	for _, query := range []string{"Expires=1&Signature=s", "Policy=p", "sig=s&se=2&sp=3", "sv=1&st=10&se=20", "X-Amz-Date=1", "a&&b="} {
		address := file + "?" + query
		if got := nameOfURL(t, nil, address); !reflect.DeepEqual(got, Name{Resource: address, Former: address, URL: address}) {
			t.Errorf("%s: %+v", query, got)
		}
	}
}

func TestNameSplitsAURL(t *testing.T) {
	all, err := Compile(configs.HostRules{
		{Host: "a.test", TokenPattern: []string{`_w\d+`, `^sid=.+`, `/ks/(?<token>[^/]+)`, `token`, `[?&]u=\w+`}, TokenPath: []string{"/v/{token}"}},
		{Host: "b.test", Mirrors: []string{"m.test"}, TokenQuery: []string{"*"}},
	})
	if err != nil {
		t.Fatal(err)
	}
	for address, want := range map[string]Name{
		"c.test/1.ts?":            {Resource: "c.test/1.ts", Former: "c.test/1.ts"},
		"c.test/1.ts?CMCD=br%3D1": {Resource: "c.test/1.ts", URL: "c.test/1.ts"},
		"c.test/a?x=1&CMCD=b&_HLS_msn=2": {
			Resource: "c.test/a?x=1", Former: "c.test/a?x=1&CMCD=b", URL: "c.test/a?x=1&_HLS_msn=2",
		},
		"c.test/hdntl=1.ts": {Resource: "c.test/hdntl=1.ts"},
		"c.test/hdntl=exp=1~acl=%2f*/1.ts": {
			Resource: "c.test/{token}/1.ts", Tokens: "hdntl=exp=1~acl=%2f*", PathToken: true, Merged: true,
		},
		"a.test/media_w12_3.ts": {
			Resource: "a.test/media{token}_3.ts", Tokens: "_w12", PathToken: true, Merged: true,
		},
		"a.test/p/ks/K/1.ts": {
			Resource: "a.test/p/ks/{token}/1.ts", Tokens: "K", PathToken: true, Merged: true,
		},
		"a.test/v/A_w1B/1.ts": {
			Resource: "a.test/v/{token}/1.ts", Former: "a.test/v/{token}/1.ts", Tokens: "A_w1B", PathToken: true, Merged: true,
		},
		"a.test/1.ts?sid=S&f=hd_w7&q": {
			Resource: "a.test/1.ts?f=hd&q", Tokens: "sid=S\n_w7", TokenNames: []string{"sid", "f"}, Merged: true,
		},
		"a.test/1.ts?u=A&menu=B&u=C": {
			Resource: "a.test/1.ts?menu=B", Tokens: "u=A\nu=C", TokenNames: []string{"u", "u"}, Merged: true,
		},
		"m.test/1.ts?k=K&BARE==&CMCD=b": {
			Resource: "b.test/1.ts", Former: "b.test/1.ts", URL: "m.test/1.ts?k=K&BARE==",
			Tokens: "k=K\nBARE==", TokenNames: []string{"k"}, Merged: true,
		},
	} {
		for _, field := range []*string{&want.Resource, &want.Former, &want.URL} {
			if *field == "" {
				*field = address
			}
			*field = "https://" + *field
		}
		if got := nameOfURL(t, all, "https://"+address); !reflect.DeepEqual(got, want) {
			t.Errorf("%s:\n got %+v\nwant %+v", address, got, want)
		}
	}
}

func TestPlainURLIsNamedWithOneAllocation(t *testing.T) {
	target := &url.URL{Scheme: "https", Host: "a.test", Path: "/talk/1.ts"}
	if n := testing.AllocsPerRun(10, func() { Rules{}.Name(target) }); n > 1 {
		t.Errorf("%v allocations", n)
	}
}

func TestSuspendedRuleKeepsOnlyWhatLimitsSharing(t *testing.T) {
	var set Set
	err := set.Replace(configs.HostRules{
		{Host: "a.test", Share: "Authorized", Immutable: true, IgnoreVary: []string{" User-Agent"}, TokenPattern: []string{`_w\d+`}},
		{Host: "b.test", Share: "never"},
	})
	r := set.Current().For("a.test")
	if err != nil || r.Share != configs.ShareAuthorised || !r.Immutable || !slices.Equal(r.IgnoreVary, []string{"user-agent"}) {
		t.Fatalf("%+v, %v", r, err)
	}
	if !set.SuspendFor("a.test:8443") || !set.SuspendFor("b.test") || set.SuspendFor("a.test") {
		t.Error("each rule is to be suspended once")
	}
	if r = set.Current().For("a.test"); r.Share != "" || r.Immutable || r.IgnoreVary != nil || r.Merges() {
		t.Errorf("%+v", r)
	}
	if r = set.Current().For("b.test"); r.Share != configs.ShareNever {
		t.Errorf("%+v", r)
	}
}

func TestHostWithNoRuleIsSuspendedForADay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var set Set
		want := func(when, host string, merged bool) {
			got := nameOfURL(t, set.Current(), "https://"+host+"/hdntl=A/1.ts?hdnts=A&CMCD=b")
			listed := slices.Contains(set.SuspendedHosts(), host)
			if got.Merged != merged || (got.Resource == got.URL) == merged || listed == merged || strings.Contains(got.Resource, "CMCD") {
				t.Errorf("%s: %+v, listed = %v", when, got, listed)
			}
		}
		if !set.SuspendFor("A.test:443") || set.SuspendFor("a.test") {
			t.Error("the host is to be suspended once")
		}
		set.Replace(configs.HostRules{{Host: "other.test"}})
		want("suspended", "a.test", false)
		want("another host", "b.test", true)
		time.Sleep(suspendFor + time.Second)
		want("after a day", "a.test", true)

		for i := range maxSuspendedHosts + 1 {
			set.SuspendFor(fmt.Sprint("h", i))
		}
		want("the oldest of too many", "h0", true)
		want("the next", "h1", false)
		set.Replace(configs.HostRules{{Host: "h1"}})
		want("once it has a rule", "h1", true)
	})
}
