package suggest

import (
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/publicsuffix"

	"github.com/potluck-cache/potluck/internal/web/hostmatch"
)

var (
	advertisers = []string{
		"doubleclick.net", "2mdn.net", "googlesyndication.com", "googleadservices.com", "imasdk.googleapis.com", "gvt1.com",
		"google-analytics.com", "googletagmanager.com", "amazon-adsystem.com", "adnxs.com", "adnxs-simple.com", "adsrvr.org", "fwmrm.net",
		"innovid.com", "flashtalking.com", "serving-sys.com", "springserve.com", "spotxcdn.com", "teads.tv", "taboola.com", "outbrain.com",
		"criteo.net", "moatads.com", "doubleverify.com", "adsafeprotected.com", "scorecardresearch.com", "hotjar.com",
	}
	advertisingLabel = regexp.MustCompile(`^(ads?|adserver|adservice|adverts?|analytics|beacon|tracker|tracking)\d*[.-]`)

	// sharedCDNs give their customers names below these. The public suffix list has only some, and not at every depth.
	sharedCDNs = []string{
		"cloudfront.net", "amazonaws.com", "akamaihd.net", "akamaized.net", "akamai.net", "akamaiedge.net", "edgesuite.net", "edgekey.net",
		"fastly.net", "azureedge.net", "azurefd.net", "windows.net", "azure.net", "googleapis.com", "googleusercontent.com",
		"b-cdn.net", "cdn77.org", "kxcdn.com", "llnwd.net", "hwcdn.net", "cachefly.net", "r2.dev", "cloudflarestorage.com",
		"cloudflarestream.com", "digitaloceanspaces.com", "backblazeb2.com", "wasabisys.com",
		"linodeobjects.com", "aliyuncs.com", "myqcloud.com",
	}

	number     = regexp.MustCompile(`\d+`)
	nodeNumber = regexp.MustCompile(`^[a-z-]*\d{2,}[a-z-]*\.`)
)

// hostOf returns a URL's host as a pattern that matches it alone.
func hostOf(target *url.URL) (host string, ok bool) {
	pattern, err := hostmatch.Parse(target.Hostname())
	_, wildcard := pattern.Name()
	// An IPv6 zone may be any text.
	return string(pattern), err == nil && !wildcard && !strings.Contains(string(pattern), "%")
}

func isWithin(host string, domains []string) bool {
	return slices.ContainsFunc(domains, func(domain string) bool { return host == domain || strings.HasSuffix(host, "."+domain) })
}

func isAdvertising(host string) bool {
	return isWithin(host, advertisers) || advertisingLabel.MatchString(host)
}

func isAddress(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil
}

// isNode reports whether a host's name is that of one among many, such as ia801.us.archive.org.
func isNode(host string) bool { return nodeNumber.MatchString(host) && !isAddress(host) }

// poolOf returns the domain below which all the hosts are alike, if it is safe to list all of it. It is not where it is
// an organisation's whole domain or a CDN's, since Potluck would then open the TLS of sites that have no part in this.
func poolOf(hosts []string, known secrets) (domain string, ok bool) {
	first, domain, _ := strings.Cut(hosts[0], ".")
	organisation, err := publicsuffix.EffectiveTLDPlusOne(domain)
	if err != nil || organisation == domain || isAddress(hosts[0]) || isWithin(domain, sharedCDNs) {
		return "", false
	}
	for _, host := range hosts {
		label, parent, _ := strings.Cut(host, ".")
		numbered := isNode(host) && number.ReplaceAllString(label, "0") == number.ReplaceAllString(first, "0")
		if parent != domain || !numbered && !looksRandom(label) && !known.inHost(label) {
			return "", false
		}
	}
	return domain, true
}
