package cdmi

import (
	"net/http"

	"github.com/cdmigw/cdmigw/mapping"
)

func (r *request) readContainer(o mapping.Object) error {
	mediaType, err := r.accept(containerType)
	if err != nil {
		return err
	}
	if len(r.query) == 1 && r.query[0].text == "children/" {
		// A client library puts the container's slash after the query too.
		r.query = query{{text: "children", name: "children"}}
	}
	s, err := r.selected(o, containerFields)
	if err != nil {
		return err
	}
	body, err := r.containerBody(o, s)
	if err != nil {
		return err
	}
	return r.send(http.StatusOK, mediaType, "", body, nil)
}

var childSuffixes = map[mapping.Kind]string{mapping.Container: "/", mapping.Reference: "?"}

func (r *request) containerBody(o mapping.Object, s selection) ([]byte, error) {
	out, err := r.describe(o, s, nil)
	if err != nil {
		return nil, err
	}
	if !s.hasAny(childrenFields...) {
		return out.end(), nil
	}
	_, total, err := r.service.Children(r.who, o.ID, 0, 0)
	if err != nil {
		return nil, err
	}
	start, end := s.part.within(total)
	if !s.has("children") {
		out.text("childrenrange", rangeText(start, end))
		return out.end(), nil
	}
	children, _, err := r.service.Children(r.who, o.ID, start, max(0, end-start))
	if err != nil {
		return nil, err
	}
	out.text("childrenrange", rangeText(start, start+len(children)))
	out.array("children", len(children), func(i int) { out.quote(children[i].Name + childSuffixes[children[i].Kind]) })
	return out.end(), nil
}
