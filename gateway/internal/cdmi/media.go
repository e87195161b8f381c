package cdmi

import (
	"mime"
	"net/http"
	"strconv"
	"strings"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

const (
	containerType  = "application/cdmi-container"
	queueType      = "application/cdmi-queue"
	objectType     = "application/cdmi-object"
	capabilityType = "application/cdmi-capability"
	domainType     = "application/cdmi-domain"
	multipartType  = "multipart/mixed"
	jsonSuffix     = "+json"

	// draftCapabilityType is what clients that were written before RFC 6208 ask for.
	draftCapabilityType = "application/cdmi-capabilities"
)

var kindTypes = map[mapping.Kind]string{mapping.Container: containerType, mapping.Queue: queueType, mapping.DataObject: objectType}

// mediaType is a parsed Content-Type.
type mediaType struct {
	// base is in lower case, without parameters or, for a CDMI type, the +json suffix.
	base       string
	parameters map[string]string
	// kind is the kind of object that a CDMI type stands for.
	kind mapping.Kind
}

func parseMediaType(text string) mediaType {
	if text == queueType {
		return mediaType{base: queueType, kind: mapping.Queue}
	}
	base, parameters, _ := mime.ParseMediaType(text)
	t := mediaType{base: base, parameters: parameters}
	if t.isCDMI() {
		t.base = strings.TrimSuffix(base, jsonSuffix)
	}
	for kind, name := range kindTypes {
		if t.base == name {
			t.kind = kind
		}
	}
	return t
}

func (t mediaType) isCDMI() bool { return strings.HasPrefix(t.base, "application/cdmi-") }

func (r *request) contentType() mediaType { return parseMediaType(r.header("Content-Type")) }

func (r *request) wrongType(want string) error {
	if given := r.header("Content-Type"); given != "" {
		return web.BadRequest("Content-Type is %s, and must be %s", web.Quote(given), want)
	}
	return web.BadRequest("Content-Type is missing, and must be %s", want)
}

// preference is how much an Accept header wants a media type.
type preference struct {
	quality float64
	// precision is 3 for the type itself, 2 for "type/*" and 1 for "*/*".
	precision int
	// spelling is what to answer with.
	spelling string
}

func (p preference) beats(other preference) bool {
	return p.quality > other.quality || p.quality == other.quality && p.quality > 0 && p.precision > other.precision
}

// prefers weighs a media type by the most precise range that covers it.
func prefers(accept []string, offer string) preference {
	header := strings.Join(accept, ",")
	if strings.TrimSpace(header) == "" {
		return preference{1, 0, offer}
	}
	var best preference
	for item := range strings.SplitSeq(header, ",") {
		name, parameters, _ := strings.Cut(item, ";")
		p := preference{quality: 1, spelling: offer}
		switch name = strings.ToLower(strings.TrimSpace(name)); name {
		case offer, offer + jsonSuffix:
			p.precision, p.spelling = 3, name
		case offer[:strings.IndexByte(offer, '/')+1] + "*":
			p.precision = 2
		case "*/*", "*":
			p.precision = 1
		default:
			continue
		}
		for parameter := range strings.SplitSeq(parameters, ";") {
			if weight, ok := strings.CutPrefix(strings.ToLower(strings.TrimSpace(parameter)), "q="); ok {
				if quality, err := strconv.ParseFloat(weight, 64); err == nil {
					p.quality = quality
				}
			}
		}
		if p.precision > best.precision || p.precision == best.precision && p.quality > best.quality {
			best = p
		}
	}
	return best
}

// accept returns the offer that the client wants most, and of equals the first.
func (r *request) accept(offers ...string) (string, error) {
	var best preference
	for _, offer := range offers {
		if p := prefers(r.c.Request().Header["Accept"], offer); p.beats(best) {
			best = p
		}
	}
	if best.quality <= 0 {
		return "", web.Fail(http.StatusNotAcceptable, "Accept allows none of the types that this object comes in: %s", strings.Join(offers, ", "))
	}
	return best.spelling, nil
}
