<dl class="figures">
% for label, number, unit in figures:
<div><dt class="name">{{label}}</dt><dd>{{number}} <small>{{unit}}</small></dd></div>
% end
</dl>
