<dl class="figures">
% for label, value, unit in figures:
<div><dt class="name">{{label}}</dt><dd>{{w.number(value, 0 if unit == "%" else None)}} <small>{{unit}}</small></dd></div>
% end
</dl>
