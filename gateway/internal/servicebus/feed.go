package servicebus

import (
	"encoding/xml"
	"math"
	"net/http"
	"slices"
	"time"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

const (
	atomType  = "application/atom+xml"
	entryType = atomType + ";type=entry"
	feedType  = atomType + ";type=feed"
)

type feed struct {
	XMLName xml.Name `xml:"http://www.w3.org/2005/Atom feed"`
	heading
	Entries []entry
}

type entry struct {
	XMLName xml.Name `xml:"http://www.w3.org/2005/Atom entry"`
	heading
	Policy *policyXML
}

// heading is what Atom requires of both feeds and entries.
type heading struct {
	ID      string    `xml:"id"`
	Title   title     `xml:"title"`
	Updated time.Time `xml:"updated"`
	Author  string    `xml:"author>name"`
	Links   []link    `xml:"link"`
}

type title struct {
	Type string `xml:"type,attr"`
	Text string `xml:",chardata"`
}

type link struct {
	Rel  string `xml:"rel,attr"`
	Href string `xml:"href,attr"`
}

func headingOf(o mapping.Object, links ...link) heading {
	return heading{ID: "urn:cdmi:objectid:" + o.ID, Title: title{"text", o.Name()}, Updated: o.Modified.UTC(), Author: "cdmigw", Links: links}
}

func entryOf(o mapping.Object, base string) entry {
	to := func(rel string, r resource) link { return link{rel, address{names: o.Names, resource: r}.uri(base)} }
	if o.Kind == mapping.Container {
		return entry{heading: headingOf(o, to("alternate", tail))}
	}
	policy := o.Policy
	if !o.Rights.ReadMetadata {
		policy = mapping.Policy{Discoverability: policy.Discoverability, ExpirationInstant: policy.ExpirationInstant}
	}
	return entry{
		heading: headingOf(o, to("alternate", tail), to("self", self), to("queuehead", head), to("queuecontrol", control)),
		Policy:  effective(policy, base),
	}
}

// discoverable reports whether a queue's policy shows it to the caller who looked it up.
func discoverable(o mapping.Object) bool {
	switch o.Policy.Discoverability {
	case "Public":
		return true
	case "ManagersListenersSenders":
		return manages(o.Rights) || o.Rights.ReadValue || o.Rights.Enqueue
	case "ManagersListeners":
		return manages(o.Rights) || o.Rights.ReadValue
	}
	return manages(o.Rights)
}

// entries returns the queues of a container that the caller may discover, and its
// containers if the caller may list it.
func (r *request) entries(container mapping.Object) ([]entry, error) {
	// Each queue's policy says who sees it, so the right to list is not needed.
	children, _, err := r.service.Children(mapping.Principal{Admin: true}, container.ID, 0, math.MaxInt)
	var entries []entry
	for _, child := range children {
		if child.Kind != mapping.Queue && (child.Kind != mapping.Container || !container.Rights.ReadValue) {
			continue
		}
		o, err := r.service.Lookup(r.who, mapping.Path{Names: append(slices.Clip(container.Names), child.Name)})
		if err == nil && o.Kind == child.Kind && (o.Kind == mapping.Container || discoverable(o)) {
			entries = append(entries, entryOf(o, web.Base(r.c)))
		}
	}
	return entries, err
}

func (r *request) serveFeed(container mapping.Object) error {
	entries, err := r.entries(container)
	if err != nil {
		return err
	}
	if len(entries) == 0 && !container.Rights.ReadValue {
		return web.Fail(http.StatusForbidden, "you may not list this container, and no queue in it is discoverable to you")
	}
	return r.sendXML(http.StatusOK, feedType, feed{heading: headingOf(container, link{"self", r.link(tail)}), Entries: entries})
}

// publicFeed answers a caller without a token. Where nothing is public it gives the
// refusal, so as not to tell which names exist.
func (r *request) publicFeed(refusal error) error {
	r.who = mapping.Principal{}
	o, err := r.service.Lookup(r.who, r.path())
	if err != nil || o.Kind != mapping.Container || r.serveFeed(o) != nil {
		return refusal
	}
	return nil
}

func (r *request) sendXML(status int, mediaType string, document any) error {
	body, err := xml.MarshalIndent(document, "", "  ")
	if err != nil {
		return err
	}
	return r.sendBytes(status, mediaType+";charset=utf-8", slices.Concat([]byte(xml.Header), body, []byte("\n")))
}
