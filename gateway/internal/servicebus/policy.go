package servicebus

import (
	"cmp"
	"encoding/xml"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

// field ties an element of a QueuePolicy to its place in a mapping.Policy.
type field struct {
	name string
	// form describes the values that parse accepts.
	form  string
	parse func(text string) bool
	// text is the effective value, or empty if there is no limit.
	text string
}

// fieldsOf lists the elements in the order in which .NET's serializer expects them.
func fieldsOf(p *mapping.Policy, base string) []field {
	return []field{
		wordField("Discoverability", &p.Discoverability, "Managers"),
		instantField("ExpirationInstant", &p.ExpirationInstant),
		countField("MaxMessageSize", &p.MaxMessageSize),
		durationField("EnqueueTimeout", &p.EnqueueTimeout, true),
		retriesField("MaxDequeueRetries", &p.MaxDequeueRetries),
		durationField("MaxMessageAge", &p.MaxMessageAge, false),
		countField("MaxQueueCapacity", &p.MaxQueueCapacity),
		countField("MaxQueueLength", &p.MaxQueueLength),
		wordField("Overflow", &p.Overflow, "RejectIncomingMessage"),
		queueField("PoisonMessageDrop", &p.PoisonMessageDrop, base),
	}
}

// wordField leaves it to the mapping layer to know the words.
func wordField(name string, word *string, usual string) field {
	return field{name, "a word such as " + usual, func(text string) bool {
		*word = text
		return text != ""
	}, cmp.Or(*word, usual)}
}

// countField refuses 0, which would read as "nothing fits" and act as "no limit".
func countField(name string, n *uint64) field {
	f := field{name: name, form: "a whole number from 1 up (leave it out for no limit)", parse: func(text string) bool {
		parsed, err := strconv.ParseUint(text, 10, 63)
		*n = parsed
		return err == nil && parsed > 0
	}}
	if *n > 0 {
		f.text = strconv.FormatUint(*n, 10)
	}
	return f
}

func retriesField(name string, n **uint16) field {
	f := field{name: name, form: "a whole number from 0 to 65535", parse: func(text string) bool {
		parsed, err := strconv.ParseUint(text, 10, 16)
		*n = new(uint16(parsed))
		return err == nil
	}}
	if *n != nil {
		f.text = strconv.Itoa(int(**n))
	}
	return f
}

func durationField(name string, d *mapping.Duration, mayBeZero bool) field {
	f := field{name: name, form: "a duration such as PT30S, or a number of seconds", parse: func(text string) bool {
		if _, err := strconv.ParseUint(text, 10, 64); err == nil {
			text = "PT" + text + "S"
		}
		return d.UnmarshalText([]byte(text)) == nil && (*d > 0 || mayBeZero)
	}}
	if !mayBeZero {
		f.form += ", above zero"
	}
	if text, _ := d.MarshalText(); *d != 0 {
		f.text = string(text)
	}
	return f
}

// instantField takes a time without a zone as UTC.
func instantField(name string, at *time.Time) field {
	f := field{name: name, form: "a time to come, such as 2030-01-31T12:00:00Z", parse: func(text string) bool {
		parsed, err := time.Parse(time.RFC3339, text)
		if err != nil {
			parsed, err = time.Parse(time.RFC3339, text+"Z")
		}
		// .NET writes "never" as the last instant of 9999 in any zone.
		if *at = parsed.UTC(); at.Year() > 9999 {
			*at = time.Date(9999, time.December, 31, 23, 59, 59, 0, time.UTC)
		}
		return err == nil && at.Year() > 1
	}}
	if !at.IsZero() {
		f.text = at.UTC().Format(time.RFC3339Nano)
	}
	return f
}

// queueField takes a queue's tail, as a URL or a path, or its CDMI path.
func queueField(name string, path *string, base string) field {
	f := field{name: name, form: "the URL or the path of a queue on this gateway", parse: func(text string) bool {
		u, err := url.Parse(strings.TrimPrefix(text, base))
		if err != nil || u.Scheme != "" || u.Host != "" || u.RawQuery != "" || u.Fragment != "" || !strings.HasPrefix(u.Path, "/") {
			return false
		}
		escaped := web.EscapedPath(u)
		if !strings.HasPrefix(escaped, root+"/") {
			escaped = root + escaped
		}
		a, err := parseAddress(escaped)
		*path = a.path().String()
		return err == nil && a.resource == tail && len(a.names) > 0 &&
			!slices.ContainsFunc(a.names, func(name string) bool { return strings.Contains(name, "/") })
	}}
	if *path != "" {
		f.text = base + root + web.JoinPath(strings.Split(strings.Trim(*path, "/"), "/"))
	}
	return f
}

// policyXML gives its namespace as a plain attribute, so that its elements inherit it.
type policyXML struct {
	XMLName  xml.Name `xml:"QueuePolicy"`
	Space    string   `xml:"xmlns,attr"`
	Elements []elementXML
}

type elementXML struct {
	XMLName xml.Name
	Text    string `xml:",chardata"`
}

// effective writes a policy with its defaults.
func effective(p mapping.Policy, base string) *policyXML {
	out := &policyXML{Space: policySpace}
	for _, f := range fieldsOf(&p, base) {
		if f.text != "" {
			out.Elements = append(out.Elements, elementXML{xml.Name{Local: f.name}, f.text})
		}
	}
	return out
}

// difference names an element in which two policies differ, or is empty if they are
// compatible. The expiry does not count, as a client works it out anew at each start.
func difference(a, b mapping.Policy) string {
	a.ExpirationInstant = b.ExpirationInstant
	others := fieldsOf(&b, "")
	for i, f := range fieldsOf(&a, "") {
		if f.text != others[i].text {
			return f.name
		}
	}
	return ""
}
