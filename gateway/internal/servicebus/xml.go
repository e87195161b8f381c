package servicebus

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
)

const (
	maxEntryBytes = 64 << 10
	maxEntryDepth = 32

	instanceSpace = "http://www.w3.org/2001/XMLSchema-instance"
)

// element is a node of an XML document.
type element struct {
	name     xml.Name
	text     []byte
	children []*element
	// null is how .NET writes a property that is not set.
	null bool
}

// toUTF8 drops a byte-order mark, and converts UTF-16 with or without one.
func toUTF8(body []byte) []byte {
	starts := func(prefix string) bool { return bytes.HasPrefix(body, []byte(prefix)) }
	order := unicode.BigEndian
	switch {
	case starts("\xff\xfe"), starts("<\x00"):
		order = unicode.LittleEndian
	case !starts("\xfe\xff") && !starts("\x00<"):
		return web.SkipBOM(body)
	}
	// The decoder replaces what it cannot read, and does not fail.
	text, _ := unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(body)
	return text
}

var policyTag = regexp.MustCompile(`<([^\s<>:]+:)?QueuePolicy\b`)

// mentionsPolicy tells an entry that may be meant as a policy from one that is a
// message, which need not be small or well formed.
func mentionsPolicy(body []byte) bool { return policyTag.Match(toUTF8(body)) }

// alreadyUTF8 lets the bytes overrule a declaration of UTF-16, which .NET also puts
// on text that it then sends as UTF-8.
func alreadyUTF8(label string, input io.Reader) (io.Reader, error) {
	if !slices.Contains([]string{"utf-16", "utf-16le", "utf-16be", "us-ascii"}, strings.ToLower(label)) {
		return nil, errors.New("use UTF-8 or UTF-16")
	}
	return input, nil
}

// parseXML returns the root of a small document that has no DTD.
func parseXML(body []byte) (*element, error) {
	if len(body) > maxEntryBytes {
		return nil, web.Fail(http.StatusRequestEntityTooLarge, "the entry is over the limit of %d bytes", maxEntryBytes)
	}
	decoder := xml.NewDecoder(bytes.NewReader(toUTF8(body)))
	decoder.CharsetReader = alreadyUTF8
	document := &element{}
	open := []*element{document}
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, web.BadRequest("the XML is malformed: %.200s", err)
		}
		switch parent := open[len(open)-1]; token := token.(type) {
		case xml.Directive:
			return nil, web.BadRequest("the XML has a DTD, which the gateway does not read; leave out the DOCTYPE")
		case xml.StartElement:
			if len(open) > maxEntryDepth {
				return nil, web.BadRequest("the XML nests more than %d elements deep", maxEntryDepth)
			}
			e := &element{name: token.Name, null: slices.ContainsFunc(token.Attr, isNull)}
			parent.children, open = append(parent.children, e), append(open, e)
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.CharData:
			parent.text = append(parent.text, token...)
		}
	}
	if len(document.children) != 1 || document.value() != "" {
		return nil, web.BadRequest("the XML is malformed: it must be one root element, with no text around it")
	}
	return document.children[0], nil
}

func isNull(a xml.Attr) bool {
	return a.Name == xml.Name{Space: instanceSpace, Local: "nil"} && (a.Value == "true" || a.Value == "1")
}

func (e *element) value() string { return string(bytes.TrimSpace(e.text)) }
