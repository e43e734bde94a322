<div class="charge">
<span class="name">{{name}}</span><b>{{"?" if pct is None else w.amount(pct, "%")}}</b>
<svg class="bar{{' unknown' if pct is None else ''}}" aria-hidden="true">
<rect class="level" width="{{min(max(round(pct or 0), 0), 100)}}%" height="100%"/>
% if floor_pct:
<line x1="{{floor_pct}}%" x2="{{floor_pct}}%" y2="100%"/>
% end
</svg>
% if note:
<small>{{note}}</small>
% end
</div>
