package cdmi

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

// designatorsField gives each value's designator, which a reader cannot work out from
// queueValues when locks have left holes. It is sent only to one that names it.
const designatorsField = "cdmigw_designators"

var (
	commonFields = []string{
		"objectType", "objectID", "objectName", "parentURI", "parentID", "domainURI", "capabilitiesURI",
		"completionStatus", "percentComplete", "metadata",
	}
	// valueFields describe values, so reading any of them takes a queue's oldest.
	valueFields     = []string{"mimetype", "valuetransferencoding", headersField, groupField, designatorsField, "valuerange", "value"}
	childrenFields  = []string{"childrenrange", "children"}
	queueFields     = slices.Concat(commonFields, []string{"queueValues"}, valueFields)
	dataFields      = slices.Concat(commonFields, []string{"mimetype", "valuetransferencoding", "valuerange", "value"})
	containerFields = slices.Concat(commonFields, []string{"exports", "snapshots"}, childrenFields)
	// definedFields are never stored as extra fields.
	definedFields = slices.Concat(queueFields, containerFields, sourceFields, []string{"snapshot", "values"})
)

// permit narrows a selection to the fields that the caller may read.
func permit(s selection, o mapping.Object, defined []string) (selection, error) {
	if o.Rights.ReadAttributes && o.Rights.ReadValue && o.Rights.ReadMetadata && (o.Rights.ReadACL || s.prefixes == nil) {
		return s, nil
	}
	if s.names == nil {
		s.names = slices.AppendSeq(slices.Clone(defined), maps.Keys(o.Fields))
	}
	onlyACL := slices.Equal(s.prefixes, []string{"cdmi_acl"})
	s.names = slices.DeleteFunc(s.names, func(name string) bool {
		switch {
		case name == "metadata" && onlyACL:
			return !o.Rights.ReadACL
		case name == "metadata":
			return !o.Rights.ReadMetadata
		case o.Kind == mapping.DataObject && name == "mimetype", name == "queueValues":
			// A reader needs these to make use of the values.
			return !o.Rights.ReadValue && !o.Rights.ReadAttributes
		case slices.Contains(valueFields, name), slices.Contains(childrenFields, name):
			return !o.Rights.ReadValue
		}
		return !o.Rights.ReadAttributes
	})
	if len(s.names) == 0 {
		return s, web.Fail(http.StatusForbidden, "you may read none of the fields that you asked for; the object's owner or an admin can allow it in cdmi_acl")
	}
	return s, nil
}

// selected returns what the request asks for and may have of an object.
func (r *request) selected(o mapping.Object, defined []string) (selection, error) {
	s, err := r.query.selectFields(defined, o.Fields)
	if err != nil {
		return s, err
	}
	return permit(s, o, defined)
}

var capabilityNames = map[mapping.Kind]string{mapping.Container: "container", mapping.Queue: "queue", mapping.DataObject: "dataobject"}

// describe starts an output with the fields that all objects have. size, unless
// nil, is a queue's.
func (r *request) describe(o mapping.Object, s selection, size *uint64) (*output, error) {
	out := &output{selection: s}
	out.text("objectType", kindTypes[o.Kind])
	out.text("objectID", o.ID)
	if o.Placed {
		name, parent := o.Name(), ""
		if o.Kind == mapping.Container {
			name += "/"
		}
		if len(o.Names) > 0 {
			parent = containerURI(o.Names[:len(o.Names)-1]...)
		}
		out.text("objectName", name)
		out.text("parentURI", parent)
	}
	if o.ParentID != "" {
		out.text("parentID", o.ParentID)
	}
	out.text("domainURI", domainURI(o.Domain))
	out.text("capabilitiesURI", "/"+capabilitiesRoot+"/"+capabilityNames[o.Kind]+"/")
	switch {
	case o.Failure != "":
		out.text("completionStatus", "Error: "+o.Failure)
	case o.Working:
		out.text("completionStatus", "Processing")
	default:
		out.text("completionStatus", "Complete")
	}
	if incomplete(o) && o.Kind == mapping.Queue || !incomplete(o) && len(r.query) > 0 && r.query.names("percentComplete") {
		out.text("percentComplete", strconv.Itoa(o.Percent))
	}
	if s.has("metadata") {
		metadata, err := r.metadata(o)
		if err != nil {
			return nil, err
		}
		if size != nil && o.Rights.ReadMetadata {
			metadata["cdmi_size"] = []byte(`"` + strconv.FormatUint(*size, 10) + `"`)
		}
		out.items("metadata", s.filter(metadata))
	}
	out.stored(o.Fields)
	return out, nil
}

func (q query) names(field string) bool {
	return slices.ContainsFunc(q, func(it item) bool { return it.name == field })
}

// omits reports whether the query selects fields, and not this one.
func (q query) omits(name string) bool { return len(q) > 0 && !q.names(name) }

// metadata leaves out the ACL that an object has by default where none is enforced.
func (r *request) metadata(o mapping.Object) (mapping.Items, error) {
	metadata, err := r.service.Metadata(r.who, o.ID)
	if !r.config.Authenticates() && !o.HasACL {
		delete(metadata, "cdmi_acl")
	}
	return metadata, err
}

func incomplete(o mapping.Object) bool { return o.Working || o.Failure != "" }

func domainURI(domain string) string {
	if domain == "" {
		return "/" + domainsRoot + "/"
	}
	return "/" + domainsRoot + "/" + domain + "/"
}

// change returns the metadata, domain and extra fields of a document.
func (r *request) change(d document) (mapping.Change, error) {
	var c mapping.Change
	var err error
	for name, value := range d.fields {
		switch {
		case name == "exports" && string(value) != "{}", name == "snapshot":
			return c, web.BadRequest("the gateway does not support the field %s", name)
		case name == "values":
			return c, web.BadRequest(`values is not a field; values are enqueued by a POST with the field "value"`)
		case name == "metadata":
			c.Metadata, err = parseObject(value, r.maxFields(), "the field metadata")
		case slices.Contains(definedFields, name):
			continue
		default:
			if c.Fields == nil {
				c.Fields = mapping.Items{}
			}
			value = value.Clone()
			err = value.Compact()
			c.Fields[name] = value
		}
		if err = cmp.Or(err, checkNesting(value, "the field "+web.Quote(name))); err != nil {
			return c, err
		}
	}
	if !d.has("domainURI") {
		return c, nil
	}
	uri, err := d.text("domainURI")
	uri = strings.TrimPrefix(strings.TrimPrefix(uri, web.Base(r.c)), VersionedRoot)
	domain, ok := strings.CutPrefix(strings.Trim(uri, "/")+"/", domainsRoot+"/")
	if err != nil || !ok {
		return c, web.BadRequest("the field domainURI must be the path of a domain, such as %s", domainURI(""))
	}
	c.Domain = new(strings.TrimSuffix(domain, "/"))
	return c, nil
}
