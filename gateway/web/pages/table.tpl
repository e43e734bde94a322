<div class="scroll" tabindex="0">
<table>
<thead><tr>
% for cell in table[0]:
<th scope="col"{{!' class="long"' if len(cell) > 24 else ''}}>{{cell}}</th>
% end
</tr></thead>
<tbody>
% for first, *others in table[1:]:
<tr><th scope="row">{{first}}</th>
% for cell in others:
<td>{{cell}}</td>
% end
</tr>
% end
</tbody>
</table>
</div>
