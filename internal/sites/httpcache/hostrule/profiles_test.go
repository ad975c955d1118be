package hostrule

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/configs"
)

func mustCompile(t *testing.T, rule configs.HostRule) Rules {
	t.Helper()
	all, err := Compile(configs.HostRules{rule})
	if err != nil {
		t.Fatal(err)
	}
	return all
}

func TestProfilesPassTheirOwnCases(t *testing.T) {
	for _, p := range configs.Profiles() {
		t.Run(p.Name, func(t *testing.T) {
			if p.Title == "" || p.Tested == "" || len(p.Same) == 0 || len(p.Different) == 0 || (p.ExampleHost == "") == (p.Hosts == nil) {
				t.Fatal("a profile needs title, tested, same, different, and either hosts or example-host")
			}
			all := mustCompile(t, configs.HostRule{Profile: p.Name, Host: p.ExampleHost})
			onLoopback := mustCompile(t, configs.HostRule{Profile: p.Name, Host: "127.0.0.1"})
			for i, pair := range slices.Concat(p.Same, p.Different) {
				if len(pair) != 2 || pair[0] == pair[1] {
					t.Fatalf("%q is not a pair of two URLs", pair)
				}
				same := i < len(p.Same)
				if a, b := all.ResourceOf(pair[0]), all.ResourceOf(pair[1]); (a == b) != same {
					t.Errorf("want same = %v:\n%s\n%s", same, a, b)
				}
				var moved [2]string
				for j, address := range pair {
					target, err := url.Parse(address)
					if err != nil || all.For(target.Host).Hosts == nil {
						t.Fatalf("%s is not on the profile's hosts", address)
					}
					moved[j] = onLoopback.ResourceOf(strings.Replace(address, target.Host, "127.0.0.1:8080", 1))
				}
				if same && moved[0] != moved[1] {
					t.Errorf("on another host these differ: %q", moved)
				}
			}
			first, _ := url.Parse(p.Same[0][0])
			for _, other := range configs.Profiles() {
				if other.Recognises(first) != (other.Name == p.Name) {
					t.Errorf("%s recognises %s: %v", other.Name, first, other.Recognises(first))
				}
			}
		})
	}
}

func TestNoProfileListsASharedCDNOrDecidesWhoShares(t *testing.T) {
	sharedCDNs := []string{
		"cloudfront.net", "amazonaws.com", "s3.amazonaws.com", "akamaized.net", "akamaihd.net", "edgesuite.net", "edgekey.net",
		"fastly.net", "azureedge.net", "azurefd.net", "blob.core.windows.net", "googleapis.com", "storage.googleapis.com",
		"googleusercontent.com", "b-cdn.net", "cdn77.org", "llnwd.net", "r2.dev", "cloudflarestream.com", "streamlock.net",
	}
	for _, p := range configs.Profiles() {
		for _, cdn := range sharedCDNs {
			if p.Covers(cdn) || p.Covers("anyone."+cdn) {
				t.Errorf("%s lists all of %s", p.Name, cdn)
			}
		}
		if p.Rule.Share != "" || p.Rule.Host != "" || p.Rule.Profile != "" {
			t.Errorf("%s sets share, host or profile in its rule", p.Name)
		}
	}
}

func TestOperatorsKeysAddToAProfiles(t *testing.T) {
	all := mustCompile(t, configs.HostRule{Profile: " Kaltura", TokenQuery: []string{"campus"}, Share: "authorised"})
	for _, host := range []string{"cdnapisec.kaltura.com", "cfvod.kaltura.com"} {
		got := all.ResourceOf("https://" + host + "/ks/A/a.m3u8?campus=1&playSessionId=2")
		if got != "https://"+host+"/ks/{token}/a.m3u8" || all.For(host).Share != configs.ShareAuthorised {
			t.Errorf("%s, %+v", got, all.For(host))
		}
	}
	for want, rule := range map[string]configs.HostRule{
		"[cdnapisec.kaltura.com cfvod.kaltura.com]":       {Profile: "kaltura"},
		"[video.example.edu]":                             {Profile: "kaltura", Host: "video.example.edu"},
		"[archive.org *.us.archive.org *.ca.archive.org]": {Profile: "archive-org", Host: "archive.org"},
	} {
		if got := fmt.Sprint(configs.HostRules{rule}.Hosts()); got != want {
			t.Errorf("%+v lists %s, want %s", rule, got, want)
		}
	}
}

func TestLimitsCountWhatAProfileAdds(t *testing.T) {
	patterns := strings.Split("a b c d e f g h i j k l m n o p", " ")
	for want, rules := range map[string]configs.HostRules{
		"258 rules":   slices.Repeat(configs.HostRules{{Profile: "kaltura"}}, 129),
		"17 patterns": {{Profile: "kaltura", TokenPattern: patterns}},
	} {
		if _, err := Compile(rules); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
