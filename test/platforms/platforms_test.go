package platforms

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/test/labtest"
)

func TestMocksServeOnlyTheViewersWhomTheyAllow(t *testing.T) {
	labtest.Long(t)
	for _, p := range All() {
		if !p.Gated {
			continue
		}
		t.Run(p.Name, func(t *testing.T) {
			t.Parallel()
			site := Start(t, p)
			site.Refuse(2)
			for _, err := range []error{site.Play(t.Context(), 2, nil), site.Get(t.Context(), site.Media(2)[0], nil)} {
				if refusal, ok := errors.AsType[*StatusError](err); !ok || refusal.Code != http.StatusForbidden || refusal.Body != Refusal {
					t.Errorf("a refused viewer got %v", err)
				}
			}
			m := site.Media(1)[0]
			labtest.Check(t, site.Get(t.Context(), m, nil))
			if anonymous, _, _ := strings.Cut(m.URL, "?"); anonymous == strings.Split(site.Media(2)[0].URL, "?")[0] {
				m.URL, m.Header = anonymous, http.Header{}
				labtest.Equal(t, "it is given with no credential", site.Get(t.Context(), m, nil) == nil, false)
			}
		})
	}
}
