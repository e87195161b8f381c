package cdmi

import (
	"slices"
	"strings"

	"github.com/labstack/echo/v4"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
)

const versionHeader = "X-CDMI-Specification-Version"

// version is an edition of CDMI. The editions sort as strings.
type version struct {
	edition string
	// stated says that the client sent the header, as every 1.x client does.
	stated bool
	// draft marks 1.0.1h, whose clients leave out or double a container's last slash.
	draft bool
}

func (v version) hasJSONEncoding() bool { return v.edition >= "2" }

const draftSpelling = "1.0.1h"

var otherSpellings = map[string]string{draftSpelling: "1.0.1", "1.1.0": "1.1", "2.0.0": "2.0"}

// negotiate picks the highest version in common, and answers in the client's spelling.
func negotiate(c echo.Context, supported []string) (version, error) {
	offers := c.Request().Header.Values(versionHeader)
	if len(offers) == 0 && slices.Contains(supported, "2.0") {
		return version{edition: "2.0"}, nil
	}
	best, spelling := "", strings.Join(supported, ", ")
	for offer := range strings.SplitSeq(strings.Join(offers, ","), ",") {
		offer = strings.TrimSpace(offer)
		edition := offer
		if proper, ok := otherSpellings[offer]; ok {
			edition = proper
		}
		if edition > best && slices.Contains(supported, edition) {
			best, spelling = edition, offer
		}
	}
	// Some clients compare header names with case, so this one is not made canonical.
	c.Response().Header()[versionHeader] = []string{spelling}
	if best == "" {
		return version{}, web.BadRequest("the header %s must name one of the versions %s", versionHeader, spelling)
	}
	return version{edition: best, stated: true, draft: spelling == draftSpelling}, nil
}
