package cdmi

import (
	"net/http"
	"path"
	"slices"
	"strings"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

const (
	capabilitiesRoot = "cdmi_capabilities"
	domainsRoot      = "cdmi_domains"
)

// fixed is a capabilities object or a domain: one that the configuration makes and
// no request changes.
type fixed struct {
	mediaType    string
	names        []string
	id, parentID string
	capabilities capabilities
	children     []string
}

// tree is fixed objects, each after its parent.
type tree []*fixed

func (h *Handler) grow(t *tree, mediaType, name string) *fixed {
	f := &fixed{mediaType: mediaType, names: strings.Split(name, "/"), id: h.service.FixedID(name)}
	root, _ := h.service.Lookup(mapping.Principal{}, mapping.Path{})
	f.parentID = root.ID
	for _, other := range *t {
		if slices.Equal(other.names, f.names[:len(f.names)-1]) {
			f.parentID, other.children = other.id, append(other.children, path.Base(name)+"/")
		}
	}
	*t = append(*t, f)
	return f
}

func (h *Handler) domainTree() tree {
	var t tree
	h.grow(&t, domainType, domainsRoot)
	for _, domain := range h.service.Domains() {
		h.grow(&t, domainType, domainsRoot+"/"+domain)
	}
	return t
}

func (r *request) fixedObject() *fixed {
	names := r.path.Names
	if r.path.ID == "" && (len(names) == 0 || !strings.HasPrefix(names[0], "cdmi_")) {
		return nil
	}
	for _, f := range slices.Concat(r.capabilities, r.domains) {
		if r.path.ID == "" && slices.Equal(f.names, names) || len(names) == 0 && strings.EqualFold(f.id, r.path.ID) {
			return f
		}
	}
	return nil
}

var (
	identityFields   = []string{"objectType", "objectID", "objectName", "parentURI", "parentID"}
	capabilityFields = slices.Concat(identityFields, []string{"capabilities"}, childrenFields)
	domainFields     = slices.Concat(identityFields, []string{"domainURI", "capabilitiesURI", "metadata"}, childrenFields)
)

func (r *request) serveFixed(f *fixed) error {
	switch r.method() {
	case http.MethodGet, http.MethodHead:
	case http.MethodOptions:
		return r.notAllowed("GET, HEAD")
	default:
		return web.BadRequest("%s comes from the gateway's configuration, and can only be read", containerURI(f.names...))
	}
	if !r.slash && r.path.ID == "" && !r.version.draft {
		return r.addSlash()
	}
	defined, offers := domainFields, []string{f.mediaType}
	if f.mediaType == capabilityType {
		defined, offers = capabilityFields, append(offers, draftCapabilityType)
	}
	mediaType, err := r.accept(offers...)
	if err != nil {
		return err
	}
	s, err := r.query.selectFields(defined, nil)
	if err != nil {
		return err
	}
	last := len(f.names) - 1
	out := &output{selection: s}
	out.text("objectType", f.mediaType)
	out.text("objectID", f.id)
	out.text("objectName", f.names[last]+"/")
	out.text("parentURI", containerURI(f.names[:last]...))
	out.text("parentID", f.parentID)
	if f.mediaType == domainType {
		out.text("domainURI", containerURI(f.names...))
		out.text("capabilitiesURI", containerURI(capabilitiesRoot, "domain"))
		out.items("metadata", s.filter(mapping.Items{"cdmi_domain_enabled": []byte(`"true"`)}))
	} else if out.field("capabilities") {
		out.marshal(f.capabilities)
	}
	start, end := s.part.within(len(f.children))
	out.text("childrenrange", rangeText(start, end))
	out.array("children", max(0, end-start), func(i int) { out.quote(f.children[start+i]) })
	return r.send(http.StatusOK, mediaType, "", out.end(), nil)
}
