package cdmi

import (
	"bytes"
	"encoding/base64"
	"errors"
	"io"
	"mime/multipart"
	"mime/quotedprintable"
	"strconv"
	"strings"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
)

// part is one MIME part, decoded.
type part struct {
	mediaType    string
	contentRange string
	body         []byte
}

const bodyKey = "cdmi-body"

// body reads the request's body once, however often it is asked for.
func (r *request) body(limit int) ([]byte, error) {
	if body, ok := r.c.Get(bodyKey).([]byte); ok {
		return body, nil
	}
	body, err := web.ReadBody(r.c, limit)
	if err == nil {
		r.c.Set(bodyKey, body)
	}
	return body, err
}

func (r *request) maxFields() int { return r.service.Limits().MetadataItems + len(definedFields) }

// document reads a CDMI body, and returns its media type: that of the first part,
// if it is multipart.
func (r *request) document() (document, mediaType, error) {
	t := r.contentType()
	body, err := r.body(int(r.config.Limits.BodyBytes))
	if err != nil {
		return document{}, t, err
	}
	var parts []part
	isMultipart := t.base == multipartType
	if isMultipart {
		if parts, err = parseParts(body, t.parameters["boundary"], r.service.Limits().Values); err != nil {
			return document{}, t, err
		}
		if t = parseMediaType(parts[0].mediaType); t.kind == "" {
			return document{}, t, web.BadRequest("the first MIME part must be the CDMI body, with a Content-Type such as %s", queueType)
		}
		body, parts = parts[0].body, parts[1:]
	}
	if charset := strings.ToLower(t.parameters["charset"]); charset != "" && charset != "utf-8" && charset != "utf8" &&
		bytes.ContainsFunc(body, func(r rune) bool { return r > '~' || r == 0 }) {
		return document{}, t, web.BadRequest("the charset is %s; a CDMI body must be UTF-8", web.Quote(charset))
	}
	d, err := parseDocument(body, r.maxFields())
	d.parts, d.multipart = parts, isMultipart
	return d, t, err
}

// parseParts returns a first part and up to limit more.
func parseParts(body []byte, boundary string, limit int) ([]part, error) {
	if boundary == "" {
		return nil, web.BadRequest("Content-Type %s needs a boundary parameter", multipartType)
	}
	body = web.SkipBOM(body)
	reader := multipart.NewReader(bytes.NewReader(body), boundary)
	opened, closed := countParts(body, boundary)
	var parts []part
	for {
		raw, err := reader.NextRawPart()
		if errors.Is(err, io.EOF) && closed && len(parts) > 0 && len(parts) == opened {
			return parts, nil
		}
		if err != nil {
			return nil, web.BadRequest("the multipart body is malformed after %d parts: each starts with a line --%s, and the last ends with --%[2]s--; "+
				"send those lines in ASCII, with CRLF before and after each", len(parts), strings.ToValidUTF8(boundary, "?"))
		}
		if len(parts) > limit {
			return nil, tooManyValues(limit)
		}
		p, err := readPart(raw)
		if err != nil {
			return nil, web.BadRequest("MIME part %d %v", len(parts)+1, err)
		}
		parts = append(parts, p)
	}
}

// countParts counts the boundary lines, and reports whether the closing one is there.
// mime/multipart takes a body that is cut off after a boundary as complete, and a
// boundary with another line end than the first as part of a value.
func countParts(body []byte, boundary string) (opened int, closed bool) {
	opening, closing := "--"+boundary, "--"+boundary+"--"
	for line := range bytes.Lines(body) {
		switch string(bytes.TrimRight(line, " \t\r\n")) {
		case opening:
			opened++
		case closing:
			return opened, true
		}
	}
	return opened, false
}

func readPart(raw *multipart.Part) (part, error) {
	p := part{mediaType: raw.Header.Get("Content-Type"), contentRange: raw.Header.Get("Content-Range")}
	var err error
	if p.body, err = io.ReadAll(raw); err != nil {
		return p, errors.New("is not followed by CRLF and a boundary line")
	}
	if length := raw.Header.Get("Content-Length"); length != "" && length != strconv.Itoa(len(p.body)) {
		return p, errors.New("has " + strconv.Itoa(len(p.body)) + " bytes, which is not what its Content-Length says")
	}
	switch encoding := strings.ToLower(raw.Header.Get("Content-Transfer-Encoding")); encoding {
	case "", "binary", "8bit", "7bit":
	case "base64":
		p.body, err = base64.StdEncoding.AppendDecode(nil, p.body)
	case "quoted-printable":
		p.body, err = io.ReadAll(quotedprintable.NewReader(bytes.NewReader(p.body)))
	default:
		return p, errors.New("has the unknown Content-Transfer-Encoding " + web.Quote(encoding))
	}
	if err != nil {
		return p, errors.New("is not encoded as its Content-Transfer-Encoding says")
	}
	// ReadAll leaves at least 512 bytes behind even a tiny part.
	p.body = bytes.Clone(p.body)
	return p, nil
}
